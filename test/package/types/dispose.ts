// Compiled, never run. Apart from the rest, because this syntax needs TypeScript 5.2.
import { Storage } from "hivemap";

await using store = new Storage("disposed");
store.set("key", 1);
