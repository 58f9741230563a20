import { Storage } from "hivemap";

// The manual's way to import what needs Node.
if (process.env.NEXT_RUNTIME !== "edge") await import("hivemap/redis");

export const store = Storage.shared("next", { path: process.env.DATA_FOLDER, maxBytes: 1_000_000 });
