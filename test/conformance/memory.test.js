// The members are handles in this thread. One that is "killed" stops without leaving, and none can be frozen.
import { Storage } from "hivemap";
import { serve } from "../support/member-program.js";
import { describeConformance } from "./suite/index.js";

function launch(env) {
  const { socket, handles } = serve(env.HIVEMAP_TEST_CONTROL);
  const stopOpen = (handle) => handle.closed || Storage.replicaOf(handle).stop();
  const stop = () => Promise.all(handles.splice(0).map(stopOpen));
  const exited = new Promise((resolve) => socket.on("close", resolve)).then(stop);
  return { pid: process.pid, exited, signal: () => (socket.destroy(), stop()) };
}

describeConformance({
  isOneProcess: true,
  launcher: () => launch,
  configure: new URL("memory-backend.js", import.meta.url),
});
