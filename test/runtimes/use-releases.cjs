// Preloaded. From then on require("name") gives the package "oldest-name" of this folder, if there is one; or, with
// RELEASES=refused, "refused-name".
const fs = require("node:fs");
const Module = require("node:module");
const path = require("node:path");

const { _resolveFilename } = Module;

Module._resolveFilename = (request, ...rest) => {
  const alias = `${process.env.RELEASES ?? "oldest"}-${request.replace("@fastify/", "fastify-")}`;
  const isAliased = fs.existsSync(path.join(__dirname, "node_modules", alias));
  return isAliased ? _resolveFilename(alias, module) : _resolveFilename(request, ...rest);
};
