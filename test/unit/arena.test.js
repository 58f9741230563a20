import { pack } from "msgpackr";
import { expect, test } from "vitest";
import { Arena } from "../../dist/esm/data/arena.js";
import { toBuffer } from "../../dist/esm/data/bytes.js";

test("a counter's bytes are those that msgpackr writes, on either side of each change of width", () => {
  const arena = new Arena();
  const edges = [0, 2 ** 7, 2 ** 8, 2 ** 16, 2 ** 31, 2 ** 32].flatMap((edge) => [
    edge - 1,
    edge,
    edge + 0.5,
    edge + 1,
  ]);
  for (const value of edges) expect(toBuffer(arena.number(value)), String(value)).toEqual(Buffer.from(pack(value)));
});
