import { describe, expect, test } from "vitest";
import { outcomes } from "./checks/linearizable.js";

const addOne = (value) => value + 1;
const write = (began, ended, value, durable = false) => ({ began, ended, step: () => value, durable });
const read = (began, ended, found) => ({ began, ended, step: (value) => (value === found ? value : undefined) });
const increment = (began, ended, sum) => ({ began, ended, step: (value) => (value + 1 === sum ? sum : undefined) });
const silentIncrement = (began) => ({ began, ended: Infinity, step: addOne });

describe("the linearizability check", () => {
  test.each([
    ["overlapping calls in either order", [increment(1, 4, 2), increment(2, 3, 1)]],
    ["a read during a write, of the old value", [write(1, 4, 7), read(2, 3, 0)]],
    ["an unanswered call that was left out", [silentIncrement(1), increment(2, 3, 1)]],
    ["unanswered calls that land late", [silentIncrement(1), silentIncrement(2), read(3, 4, 0), read(5, 6, 2)]],
  ])("accepts %s", (_, calls) => {
    expect(outcomes(calls, [0], false)).toHaveLength(1);
  });

  test.each([
    ["a stale read", [write(1, 2, 7), read(3, 4, 0)]],
    ["a value that comes and goes", [write(1, 9, 7), read(2, 3, 7), read(4, 5, 0)]],
    ["a lost increment", [increment(1, 4, 1), increment(2, 3, 1)]],
    ["an unanswered call applied twice", [silentIncrement(1), read(2, 3, 2)]],
    ["an effect before its call", [read(1, 2, 1), silentIncrement(3)]],
  ])("refuses %s", (_, calls) => {
    expect(outcomes(calls, [0], false)).toEqual([]);
  });

  test("lets power loss go back to the last durable call, and no further", () => {
    const calls = [write(1, 2, 1), write(3, 4, 2, true), write(5, 6, 3), silentIncrement(7)];
    expect(outcomes(calls, [0], true).sort()).toEqual([2, 3, 4]);
  });
});
