import { Storage } from "hivemap";

export const store = Storage.shared("next", { path: process.env.DATA_FOLDER, maxBytes: 50_000_000 });
