export { root, tempFolder } from "./folders.js";
export { createHive, socketEnvironment } from "./hive.js";
export { clusterWorkers, processes, threads } from "./launchers.js";
export { runNode, runProgram } from "./programs.js";
export { createStore, fakeClock, openPeer, openStore, storageError } from "./stores.js";
export { createGate, sleep, until } from "./until.js";
