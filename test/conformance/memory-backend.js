import { memoryBackend } from "hivemap/memory";

const backend = memoryBackend();

export default (options) => ({ ...options, backend });
