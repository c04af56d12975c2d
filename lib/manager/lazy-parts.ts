// What a manager needs and a lone pool does not. It is loaded when the first manager is asked for.
export { findConfigFile } from "../config/find-file";
export { FileSource, objectSource } from "./config-source";
export { logProblems, planPools, throwErrors } from "./plan";
export { PoolSet } from "./pool-set";
