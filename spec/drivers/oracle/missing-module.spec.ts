import { oracleDriver } from "../../../lib/drivers/oracle/driver";
import { requirePeer } from "../../../lib/require-peer";
import { requestFor } from "./request";

let mockMissing = "oracledb";
jest.mock("oracledb", () => {
  throw Object.assign(new Error(`Cannot find module '${mockMissing}'`), { code: "MODULE_NOT_FOUND" });
});

test("a URL is read without the module, and a connect is refused with the install command", async () => {
  expect(() => oracleDriver.load!()).not.toThrow();
  const error = await oracleDriver.connect(requestFor("@db/s")).catch((error) => error);
  expect(error).toMatchObject({
    code: "CONFIG_INVALID",
    message: "The package oracledb is not installed. Run: npm install oracledb",
  });
  expect(oracleDriver.classify(error)).toBe("refused");
});

test("a peer that is installed but broken is not called missing", () => {
  mockMissing = "./lib/oracledb.js";
  expect(() => requirePeer("oracledb")).toThrow("cannot be loaded (Cannot find module './lib/oracledb.js')");
});
