// The CommonJS build puts msgpackr-required.cts in the place of this file.
export { Packr, RESET_BUFFER_MODE, REUSE_BUFFER_MODE, Unpackr } from "msgpackr";
