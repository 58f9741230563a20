// Laid over the example, whose handlers it uses. Cache Components allow no edge route and no `revalidate`, so the
// files in with-components/ and in without-components/ make two applications.
import { fileURLToPath } from "node:url";

const file = (name) => fileURLToPath(new URL(name, import.meta.url));
const cacheComponents = process.env.APPLICATION === "with-components";

export default {
  cacheHandler: file("cache-handler.mjs"),
  ...(cacheComponents && { cacheComponents, cacheHandlers: { default: file("use-cache-handler.mjs") } }),
  output: cacheComponents ? undefined : "standalone",
  // The worst case: nothing in the id tells two builds apart.
  generateBuildId: () => "constant",
  // The upgrade check would ask the npm registry for advisories.
  experimental: { cpus: 1, ...(process.env.RELEASE === "next" && { agentUpgrade: false }) },
};
