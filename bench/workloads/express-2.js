import { compareExpress } from "../lib/express.js";

export const run = (report) => compareExpress(report, 2);
