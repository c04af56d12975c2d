// The modules that only a manager needs. This file is loaded when the first manager is requested, so that an
// application with only a standalone pool never loads them.
export { findConfigFile } from "../config/find-file";
export { FileSource, objectSource } from "./config-source";
export { logProblems, planPools, throwErrors } from "./plan";
export { PoolSet } from "./pool-set";
