import fs from "node:fs";
import path from "node:path";
import { ESLint, Linter } from "eslint";
import ts from "typescript-eslint";
import { expect, test } from "vitest";
import { layout } from "../eslint.layout.js";
import { root, tempFolder } from "./support/folders.js";

/** What the rule says of the first of these source files. */
function lint(files) {
  const src = tempFolder();
  for (const [name, text] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(src, name)), { recursive: true });
    fs.writeFileSync(path.join(src, name), text);
  }
  const config = {
    files: ["**/*.{ts,cts}"],
    languageOptions: { parser: ts.parser },
    plugins: { hivemap: { rules: { layout } } },
    rules: { "hivemap/layout": ["error", src] },
  };
  const [[name, text]] = Object.entries(files);
  return new Linter({ cwd: src }).verify(text, config, path.join(src, name)).map(({ message }) => message);
}

test.each([
  'import { b } from "./b.js";',
  'import type { B } from "./b.js";',
  'import "./b.js";',
  'export * from "./b.js";',
  'export type { B } from "./b.js";',
  'export type * as b from "./b.js";',
  'type B = import("./b.js").B;',
  'await import("./b.js");',
  'import b = require("./b.js");',
])("finds a circle through %s", (line) => {
  const files = { "data/a.ts": line, "data/b.ts": 'import "./c.js";', "data/c.ts": 'import type { A } from "./a.js";' };
  expect(lint(files)).toEqual(["These imports make a circle: data/a.ts → data/b.ts → data/c.ts → data/a.ts."]);
  expect(lint({ ...files, "data/c.ts": '// import "./a.js";' })).toEqual([]);
});

test.each([
  ["api/types.ts", "../data/path.js", false],
  ["platform/clock.ts", "../api/errors.js", true],
  ["platform/clock.ts", "../api/options.js", false],
  ["data/path.ts", "../replica/state.js", false],
  ["replica/state.ts", "../data/path.js", true],
  ["replica/state.ts", "../log/log.js", false],
  ["replica/state.ts", "../transfer/text.js", false],
  ["log/log.ts", "../coordination/lock.js", false],
  ["log/log.ts", "../backends/local/index.js", false],
  ["backends/local/index.ts", "../../transfer/text.js", true],
  ["backends/redis/index.ts", "../../redis.js", false],
  ["backends/local/index.ts", "../../storage.js", false],
  ["storage.ts", "./index.js", false],
  ["index.ts", "./cli/main.js", false],
  ["integrations/keyv.ts", "../index.js", true],
  ["integrations/keyv.ts", "./arguments.js", true],
  ["integrations/keyv.ts", "../storage.js", false],
  ["integrations/require.cts", "../api/errors.js", false],
  ["cli/main.ts", "../backends/local/index.js", true],
  ["cli/main.ts", "../misc/util.js", false],
])("whether %s may import %s: %s", (file, target, allowed) => {
  const messages = lint({ [file]: `import type { T } from "${target}";` });
  expect(messages).toEqual(allowed ? [] : [expect.stringContaining("may not import")]);
});

test("a new folder needs a place", () => {
  expect(lint({ "misc/util.ts": "" })).toEqual([expect.stringContaining("misc/util.ts is in no layer")]);
});

test("the project's lint applies the rule to its source", async () => {
  const { rules } = await new ESLint({ cwd: root }).calculateConfigForFile("src/storage.ts");
  expect(rules["hivemap/layout"]).toEqual([2, path.join(root, "src")]);
});
