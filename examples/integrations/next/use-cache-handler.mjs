import { createUseCacheHandler } from "hivemap/next";
import { store } from "./store.mjs";

export default createUseCacheHandler(store);
