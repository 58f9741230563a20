import { createRequire } from "node:module";
import * as vitest from "vitest";
import { KeyvStore } from "../../dist/esm/integrations/keyv.js";
import { keyvAcrossProcesses } from "../integrations/suite/keyv.js";
import { openStore, processes } from "../support/index.js";
import { installed, needs, runtimes } from "./installed.js";

const { beforeEach, describe, test } = vitest;
const require = createRequire(import.meta.url);

describe("@keyv/test-suite", () => {
  if (!needs(installed("@keyv/test-suite"))) return test("is installed", () => require.resolve("@keyv/test-suite"));
  const { default: keyvTestSuite, keyvIteratorTests } = require("@keyv/test-suite");
  const { Keyv } = require("keyv");
  let storage;
  beforeEach(async () => void (storage = await openStore()));
  keyvTestSuite(vitest, Keyv, () => new KeyvStore(storage));
  keyvIteratorTests(vitest, Keyv, () => new KeyvStore(storage));
});

describe("Keyv 6 on Node 22", () => {
  needs(runtimes["Node 22"]);
  keyvAcrossProcesses({ launcher: processes({ execPath: runtimes["Node 22"] }) }, installed("keyv6/dist/index.cjs"));
});
