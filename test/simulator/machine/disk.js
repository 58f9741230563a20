import { dirname } from "node:path/posix";
import { Directory, Inode, systemError } from "./file-system.js";
import { TurnPromise } from "./microtasks.js";

/** The host's `Disk` for one process. Each system call is a step at which it may die, freeze or be refused. */
export function diskOf(process) {
  const { machine } = process;
  const { files, random } = machine;

  let refusals = 0;

  function refuse(call, path) {
    const code = machine.diskFault(call, path);
    if (!code) return;
    refusals++;
    process.refusals++;
    machine.note?.(process.name, `  ${call} fails with ${code}`);
    throw systemError(code, call, path);
  }

  function step(call, path) {
    if (!process.step(call, path)) throw systemError("EIO", call, path);
    refuse(call, path);
  }

  /** A call on the thread pool. It takes effect some time later, perhaps while the process is frozen. */
  function later(call, path, effect, failed) {
    return new TurnPromise((resolve, reject) => {
      if (!process.step(call, path)) return;
      const perform = () => {
        if (!process.alive) return;
        try {
          refuse(call, path);
          effect();
          machine.note?.(process.name, `  ${call} is done: ${path}`);
          process.after(machine.delay("disk") / 4, resolve);
        } catch (error) {
          const reported = failed?.();
          process.after(machine.delay("disk") / 4, () => {
            const before = refusals;
            reject(error);
            process.after(0, () => refusals === before && reported?.());
          });
        }
      };
      if (random.chance(0.5)) process.after(machine.delay("disk"), perform);
      else machine.scheduler.after(machine.delay("disk"), perform);
    });
  }

  function fileOf(inode, path) {
    let open = true;
    const use = () => open || !process.alive || machine.fail(`${process.name} uses ${path} after closing it`);
    return {
      size: () => inode.size,
      identity: () => inode.identity,
      read(offset, length) {
        use();
        step("read", path);
        return Buffer.from(inode.bytes.subarray(offset, offset + length));
      },
      write(bytes, offset) {
        use();
        // In two parts, so that a fault can tear it.
        const part = random.integer(0, bytes.length);
        step("write", path);
        inode.write(bytes.subarray(0, part), offset);
        step("write", path);
        inode.write(bytes, offset);
      },
      append(bytes) {
        use();
        step("append", path);
        inode.finishAppend();
        // Others can read it half done, and a fault can tear it: often within its marker or its header.
        const part = Math.min(bytes.length, random.integer(0, random.pick([8, 48, bytes.length, 2 * bytes.length])));
        inode.append(bytes.subarray(0, part));
        const appending = (inode.appending = { process, rest: bytes.subarray(part) });
        if (!process.step("appending", path)) throw systemError("EIO", "append", path);
        if (inode.appending !== appending) return bytes.length;
        if (part > 0 && machine.diskFault("appending", path)) {
          process.refusals++;
          inode.appending = undefined;
          // A disk may also report a failure for what it has written.
          if (part === bytes.length) throw systemError("EIO", "append", path);
          return part;
        }
        inode.finishAppend();
        return bytes.length;
      },
      syncNow() {
        use();
        step("sync", path);
        inode.synced(inode.size);
      },
      sync() {
        use();
        const { size } = inode;
        const failed = () => inode.syncFailed();
        return later("sync", path, () => inode.synced(size), failed);
      },
      close: () => void (open = false),
    };
  }

  const disk = {
    makeFolder(path, parents) {
      if (parents && files.find(path)) return;
      if (parents) disk.makeFolder(dirname(path), true);
      step("mkdir", path);
      if (!parents || !files.find(path)) files.add(path, new Directory(), "mkdir");
    },
    realPath: (path) => files.get(path, "realpath") && path,
    list(path) {
      step("list", path);
      return [...files.get(path, "list").entries.keys()];
    },
    exists: (path) => process.step("exists", path) && files.find(path) !== undefined,
    stat(path) {
      step("stat", path);
      const node = files.find(path);
      return node && { size: node.size, modifiedMs: node.modifiedMs, identity: node.identity };
    },
    open(path, mode) {
      step(mode === "create" ? "create" : "open", path);
      if (mode !== "create") return fileOf(files.get(path, "open"), path);
      files.find(path)?.truncate(0);
      return fileOf(files.find(path) ?? files.add(path, new Inode(), "open"), path);
    },
    watch(path, changed) {
      const inode = files.find(path);
      let isDue = false;
      const fire = () => ((isDue = false), inode.watchers.has(watcher) && changed());
      const watcher = () => isDue || ((isDue = true), process.after(machine.delay("network"), fire));
      if (machine.canWatch) inode?.watchers.add(watcher);
      return () => inode?.watchers.delete(watcher);
    },
    link(from, to) {
      step("link", to);
      files.add(to, files.get(from, "link"), "link");
    },
    rename: (from, to) => later("rename", to, () => files.rename(from, to)),
    renameNow(from, to) {
      step("rename", to);
      files.rename(from, to);
    },
    syncFolderNow(path) {
      step("syncFolder", path);
      files.beginSync(files.get(path, "open"))();
    },
    remove(path) {
      for (const name of [...(files.find(path)?.entries?.keys() ?? [])]) disk.remove(`${path}/${name}`);
      disk.removeFolder(path);
    },
    removeFolder(path) {
      step("remove", path);
      if (files.find(path)?.entries?.size > 0) throw systemError("ENOTEMPTY", "rmdir", path);
      files.unlink(path);
    },
    discard: (path) => later("remove", path, () => files.unlink(path)),
    syncFolder(path) {
      const directory = files.find(path);
      return later("syncFolder", path, directory ? files.beginSync(directory) : () => files.get(path, "open"));
    },
  };
  return disk;
}
