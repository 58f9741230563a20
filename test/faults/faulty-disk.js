import { localBackend, systemHost } from "../../dist/esm/backends/local/index.js";

/**
 * The real disk, on which chosen steps fail. `fail(code, { step: pattern })` makes each named method of the disk, or
 * `create`, `write` or `sync` of a file, throw for the paths that match. A failing write or append leaves half its bytes.
 */
export function faultyDisk() {
  const host = systemHost();
  let fault;

  const fails = (step, path) => fault?.steps[step]?.test(path);

  function check(step, path) {
    if (!fails(step, path)) return;
    control.failures++;
    throw Object.assign(new Error(`${fault.code}: injected, ${step} '${path}'`), { code: fault.code, syscall: step });
  }

  function open(path, mode) {
    if (mode === "create" || (mode === "append" && fault?.code === "EROFS")) check("create", path);
    const file = host.disk.open(path, mode);
    return {
      size: () => file.size(),
      identity: () => file.identity(),
      syncNow: () => (check("sync", path), file.syncNow()),
      append(bytes) {
        // As the kernel does: a short write first, and the error at the next.
        if (fails("write", path) && bytes.length > 1) return file.append(bytes.subarray(0, bytes.length >> 1));
        check("write", path);
        return file.append(bytes);
      },
      read: (offset, length) => (check("read", path), file.read(offset, length)),
      close: () => file.close(),
      sync: async () => (check("sync", path), control.beforeSync?.(path), file.sync()),
      write(bytes, offset) {
        file.write(bytes.subarray(0, bytes.length >> 1), offset);
        check("write", path);
        file.write(bytes, offset);
      },
    };
  }

  const disk = { ...host.disk, open };
  for (const step of ["link", "remove", "removeFolder"]) {
    disk[step] = (path, ...rest) => (check(step, path), host.disk[step](path, ...rest));
  }
  for (const step of ["rename", "discard", "syncFolder"]) {
    disk[step] = async (path, ...rest) => (check(step, path), host.disk[step](path, ...rest));
  }
  for (const step of ["rename", "syncFolder"]) {
    disk[`${step}Now`] = (path, ...rest) => (check(step, path), host.disk[`${step}Now`](path, ...rest));
  }
  disk.makeFolder = (path, parents) => {
    if (!host.disk.exists(path)) check("makeFolder", path);
    host.disk.makeFolder(path, parents);
  };

  const control = {
    backend: localBackend({ host: { ...host, disk } }),
    failures: 0,
    fail: (code, steps) => void (fault = { code, steps }),
    mend: () => void (fault = undefined),
  };
  return control;
}
