import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { createStore, openStore, storageError } from "../support/index.js";
import { readImage, writeImage } from "./images.js";

export const MiB = 2 ** 20;

/** The errors that a handle emits from now on. */
export function errorsOf(store) {
  const errors = [];
  store.on("error", (error) => errors.push(error));
  return errors;
}

/** What a process would read if every member died now. */
export async function entriesAfterCrash(folder) {
  const store = await openStore({ path: writeImage(readImage(folder)) });
  const entries = Object.fromEntries(store.entries());
  await store.close();
  return entries;
}

/** Opens an image, expects every awaited call to be refused and no byte to change, and returns the error. */
export async function expectRefusal(image, code) {
  const store = createStore({ path: writeImage(image) });
  const errors = errorsOf(store);
  store.set("new", 1);
  for (const call of [() => store.sync(), () => store.increment("count"), () => store.flush(), () => store.close()]) {
    await expect(call()).rejects.toThrow(storageError(code));
  }
  expect(readImage(store.path)).toEqual(image);
  expect(errors[0]).toEqual(storageError(code));
  return errors[0];
}

/** The term file of the store named "test" in a folder: its path and its contents. */
export function termFile(folder) {
  const beside = path.join(folder, "test.hivemap");
  const name = fs.readdirSync(beside).find((each) => each.startsWith("term-"));
  const claim = JSON.parse(fs.readFileSync(path.join(beside, name), "utf8"));
  return { file: path.join(beside, name), claim, socket: path.resolve(beside, claim.seat, claim.address) };
}

/** The size of all files under a folder. */
export function diskBytes(folder) {
  const sizeOf = (name) => fs.lstatSync(path.join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
  return fs.readdirSync(folder, { recursive: true }).reduce((sum, name) => sum + sizeOf(name), 0);
}
