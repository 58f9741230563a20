// An application whose cache all its processes share. With next, react and react-dom installed:
//   npx next build && pm2 start node_modules/next/dist/bin/next -i 4 -- start
import { fileURLToPath } from "node:url";

const file = (name) => fileURLToPath(new URL(name, import.meta.url));

export default {
  cacheHandler: file("cache-handler.mjs"),
  cacheHandlers: { default: file("use-cache-handler.mjs") },
  cacheComponents: true,
};
