import { createCacheHandler } from "hivemap/next";
import { store } from "./store.mjs";

export default createCacheHandler(store);
