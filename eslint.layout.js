// The lint rule that holds the layout of src/: imports point down the layers and make no circle. Types count too.
import fs from "node:fs";
import path from "node:path";
import ts from "typescript";

/** From the bottom up. A part may import itself and the layers below it. A file is in the first part that matches. */
const LAYERS = [
  { base: /^(api\/(errors|types|schema|warnings)\.ts|platform\/)/ },
  { data: /^data\// },
  { api: /^api\// },
  { replica: /^replica\// },
  { log: /^log\//, coordination: /^coordination\//, transfer: /^transfer\// },
  { backends: /^backends\// },
  { storage: /^storage\.ts$/ },
  { "the entry points": /^[^/]+$/ },
  { integrations: /^integrations\//, cli: /^cli\// },
];
const PARTS = LAYERS.flatMap((parts, layer) => Object.entries(parts).map(([name, files]) => ({ name, files, layer })));

function mayImport(from, to) {
  if (from === to) return true;
  // An integration shows that the public API is enough.
  return from.name === "integrations" ? to.name === "the entry points" : to.layer < from.layer;
}

function importsIn(file, text) {
  // The scanner misses `export type * as name`. The spaces keep the positions.
  return ts
    .preProcessFile(
      text
        .replace(/^export type \*/gm, "export      *")
        .replace(/^(export +\*) as \w+/gm, (all, start) => start.padEnd(all.length)),
      true,
      true,
    )
    .importedFiles.filter(({ fileName }) => fileName.startsWith("."))
    .map(({ fileName, pos }) => ({ pos, file: path.resolve(file, "..", fileName.replace(/\.([cm]?)js$/, ".$1ts")) }));
}

const cache = new Map();

function importsOf(file) {
  const stats = fs.statSync(file, { throwIfNoEntry: false });
  if (!stats?.isFile()) return [];
  const stamp = `${stats.mtimeMs} ${stats.size}`;
  if (cache.get(file)?.stamp !== stamp)
    cache.set(file, { stamp, imports: importsIn(file, fs.readFileSync(file, "utf8")) });
  return cache.get(file).imports;
}

/** The shortest chain of imports from one file to another, if there is one. */
function chain(from, to) {
  const chains = new Map([[from, [from]]]);
  for (const [file, files] of chains) {
    if (file === to) return files;
    for (const next of importsOf(file)) if (!chains.has(next.file)) chains.set(next.file, [...files, next.file]);
  }
}

/** Its option is the path of the source folder. */
export const layout = {
  meta: {
    type: "problem",
    schema: [{ type: "string" }],
    messages: {
      unplaced: "{{file}} is in no layer. Move it, or give its folder a place in eslint.layout.js.",
      layer: "Code in {{from}} may not import {{file}}, which is in {{to}}. The layers are in eslint.layout.js.",
      circle: "These imports make a circle: {{files}}.",
    },
  },
  create({ filename, options: [root], sourceCode, report }) {
    const nameOf = (file) => path.relative(root, file).replaceAll(path.sep, "/");
    const partOf = (file) => PARTS.find(({ files }) => files.test(nameOf(file)));
    return {
      Program(node) {
        const from = partOf(filename);
        if (!from) report({ node, messageId: "unplaced", data: { file: nameOf(filename) } });
        for (const { file, pos } of importsIn(filename, sourceCode.text)) {
          const loc = sourceCode.getLocFromIndex(pos);
          const to = partOf(file);
          if (from && !(to && mayImport(from, to))) {
            const data = { from: from.name, to: to?.name ?? "no layer", file: nameOf(file) };
            report({ loc, messageId: "layer", data });
          }
          const files = chain(file, filename);
          if (files)
            report({ loc, messageId: "circle", data: { files: [filename, ...files].map(nameOf).join(" → ") } });
        }
      },
    };
  },
};
