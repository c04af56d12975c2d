module.exports = {
  roots: ["<rootDir>/spec", "<rootDir>/lib"],
  testMatch: ["**/spec/**/*.spec.ts"],
  // A package of its own, with its own command.
  modulePathIgnorePatterns: ["<rootDir>/spec/stacks/"],
  transform: {
    "\\.ts$": [
      "@swc/jest",
      {
        jsc: {
          parser: { syntax: "typescript" },
          target: "es2022",
          transform: { useDefineForClassFields: false },
        },
        module: { type: "commonjs" },
      },
    ],
  },
  // V8's own counters leave the code as it is, so that timing and stack traces do not change.
  coverageProvider: "v8",
  collectCoverageFrom: ["lib/**/*.ts"],
  coverageReporters: ["text", "html"],
  testTimeout: 30_000,
  maxWorkers: 2,
  // A worker grows to about 1 GB, which can take the system more than the default 500 ms to free.
  workerGracefulExitTimeout: 5000,
  globalSetup: "<rootDir>/spec/support/global-setup.js",
  globalTeardown: "<rootDir>/spec/support/global-teardown.js",
};
