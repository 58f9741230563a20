import fs from "node:fs";
import path from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { root } from "./support/index.js";

const pages = ["README.md", "CONTRIBUTING.md", ...fs.readdirSync(path.join(root, "docs")).map((name) => `docs/${name}`)]
  .filter((name) => name.endsWith(".md"))
  .map((name) => ({ name, text: fs.readFileSync(path.join(root, name), "utf8") }));

const options = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  target: ts.ScriptTarget.ESNext,
  module: ts.ModuleKind.NodeNext,
  types: ["node"],
};

test("every code sample of the manual compiles", { timeout: 180_000 }, () => {
  // They stand, in memory, inside the package, so that they can import it by its name.
  const samples = new Map();
  for (const { name, text } of pages) {
    expect(text, `${name} has a sample that would not be compiled`).not.toMatch(/^```(js|javascript|typescript)$/m);
    for (const { 1: code, index } of text.matchAll(/^```ts\n([^]*?)^```$/gm)) {
      samples.set(path.join(root, `${name}.line-${text.slice(0, index).split("\n").length}.mts`), code);
    }
  }
  const host = ts.createCompilerHost(options);
  const { readFile, fileExists } = host;
  host.readFile = (file) => samples.get(file) ?? readFile(file);
  host.fileExists = (file) => samples.has(file) || fileExists(file);

  const problems = ts.getPreEmitDiagnostics(ts.createProgram([...samples.keys()], options, host));
  expect(samples.size).toBeGreaterThan(5);
  expect(ts.formatDiagnostics(problems, host)).toBe("");
});

test("every link of the manual leads somewhere", () => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-");
  const broken = [];
  for (const { name, text } of pages) {
    for (const [link, file, anchor] of text.matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)/g)) {
      const target = file ? path.join(root, path.dirname(name), file) : path.join(root, name);
      const headings = () =>
        [...fs.readFileSync(target, "utf8").matchAll(/^#+ (.*)$/gm)].map(([, title]) => anchorOf(title));
      if (!fs.existsSync(target) || (anchor && !headings().includes(anchor))) broken.push(`${name}: ${link}`);
    }
  }
  expect(broken).toEqual([]);
});

test("every public name and member has TSDoc", { timeout: 180_000 }, () => {
  const { exports } = JSON.parse(fs.readFileSync(path.join(root, "package.json"), "utf8"));
  const files = Object.values(exports).flatMap((entry) =>
    entry.import ? [path.join(root, entry.import.replace(/\.js$/, ".d.ts"))] : [],
  );
  const program = ts.createProgram(files, options);
  const checker = program.getTypeChecker();
  const names = new Map();
  for (const file of files) {
    for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))) {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      names.set(symbol.name, symbol);
      for (const member of symbol.members?.values() ?? []) {
        const hidden =
          ts.getCombinedModifierFlags(member.declarations[0]) & ts.ModifierFlags.Private || member.name === "#private";
        const counts = member.flags & (ts.SymbolFlags.Property | ts.SymbolFlags.Method | ts.SymbolFlags.Accessor);
        if (counts && !hidden) names.set(`${symbol.name}.${member.name}`, member);
      }
    }
  }
  expect([...names.keys()]).toContain("Storage.getOrSet");
  expect(
    [...names].filter(([, symbol]) => symbol.getDocumentationComment(checker).length === 0).map(([name]) => name),
  ).toEqual([]);
});
