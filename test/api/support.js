import { memoryBackend } from "hivemap/memory";
import { onTestFinished, vi } from "vitest";
import { tempFolder } from "../support/index.js";

/** For `describe.each`: a function that gives the options of a new store, which any number of handles may open. */
export const backends = [
  ["local", () => ({ path: tempFolder() })],
  ["memory", () => ({ backend: memoryBackend() })],
];

/** Keeps this test's warnings off the terminal. Returns a function that gives the messages with a code. */
export function catchWarnings() {
  const spy = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return (code) => spy.mock.calls.filter(([, options]) => options?.code === code).map(([message]) => message);
}
