import { types } from "node:util";

/** Frameworks take an `ArrayBuffer` for binary data, where the store would see an empty object. */
export function withBuffers(value: unknown, ancestors: object[] = []): unknown {
  if (typeof value !== "object" || value === null || ancestors.includes(value)) return value;
  if (types.isAnyArrayBuffer(value)) return Buffer.from(value);
  if (ArrayBuffer.isView(value) || "toJSON" in value) return value;
  let copy: object | undefined;
  ancestors.push(value);
  for (const [key, item] of Object.entries(value)) {
    const converted = withBuffers(item, ancestors);
    if (Object.is(converted, item)) continue;
    copy ??= Array.isArray(value) ? [...(value as unknown[])] : { ...value };
    Reflect.set(copy, key, converted);
  }
  ancestors.pop();
  return copy ?? value;
}
