// Asked for a browser's build, as by Jest with jsdom, msgpackr answers with ESM, which cannot be required there. Its
// only build that is always CommonJS lacks the native addon, and decodes a table of keys five times slower.
/* eslint-disable @typescript-eslint/no-require-imports */
try {
  Object.assign(exports, require("msgpackr"));
} catch {
  Object.assign(exports, require("msgpackr/index-no-eval"));
}
