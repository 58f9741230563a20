// Real processes under real signals. `npm test` runs each scenario briefly and asserts no timing; `npm run chaos`
// (run.js) runs them at length, and prints their figures.
import { describe, inject } from "vitest";
import { appends } from "./scenarios/appends.js";
import { kills } from "./scenarios/kills.js";
import { removals } from "./scenarios/removals.js";
import { stalls } from "./scenarios/stalls.js";

const long = inject("long") === true;
const run = { long, report: long ? (line) => console.log(line) : () => {} };
const options = { timeout: long ? 1_800_000 : 120_000 };

describe("SIGKILL", options, () => kills(run));
describe("appends that are cut short", options, () => appends(run));
describe("stalls", options, () => stalls(run));
describe("files removed while running", options, () => removals(run));
