// Reads the files of processes in a thread of its own. `cmdline` waits for a process's memory lock, and `stat` for its
// exec, and either may be held for ever by a hung mount. Node's shared pool has four threads, and could not lose one.
import { Worker } from "node:worker_threads";

export interface ProcessFile {
  pid: number;
  text: string;
  /** The file's owner: the process's account, or root if that account may not inspect it. */
  owner: number;
}

const THREAD = `
const { closeSync, fstatSync, openSync, readSync } = require("node:fs");
const { parentPort, workerData: { root, progress } } = require("node:worker_threads");
const buffer = Buffer.allocUnsafe(4096);
parentPort.on("message", ({ pids, name, owners }) => {
  const files = [];
  for (const pid of pids) {
    Atomics.store(progress, 0, pid);
    let fd;
    try {
      fd = openSync(root + "/" + pid + "/" + name, "r");
      const text = buffer.toString("utf8", 0, readSync(fd, buffer));
      files.push({ pid, text, owner: owners ? fstatSync(fd).uid : 0 });
    } catch (error) {
      // Any other fault would make a table with holes look whole.
      if (!["ENOENT", "ESRCH", "EACCES", "EPERM"].includes(error.code)) throw error;
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }
  Atomics.store(progress, 0, 0);
  parentPort.postMessage(files);
});`;

// A read that is at the same process for two looks is given up.
const LOOK_MS = 400;
// Each costs about 8 MB until its read returns. From half of these on, `cmdline` is not read.
const MAX_STUCK = 8;
// An idle agent has no thread.
const LINGER_MS = 10_000;

interface Thread {
  worker: Worker;
  progress: Int32Array;
}

export class ProcessReader {
  #thread: Thread | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #linger: NodeJS.Timeout | undefined;
  /** `PID/NAME` of each read that has not returned. */
  readonly #stuck = new Set<string>();

  constructor(private readonly root = "/proc") {}

  /** The first 4 KiB of each process's file. Those that have gone, or do not answer, are left out. */
  read(pids: number[], name: "stat" | "status" | "cmdline", owners = false): Promise<ProcessFile[]> {
    const files = this.#turn.then(async () => {
      clearTimeout(this.#linger);
      try {
        for (;;) {
          if (name === "cmdline" && this.#stuck.size >= MAX_STUCK / 2) return [];
          if (this.#stuck.size >= MAX_STUCK) throw new Error("too many processes hang when they are read");
          const wanted = this.#stuck.size > 0 ? pids.filter((pid) => !this.#stuck.has(`${pid}/${name}`)) : pids;
          const answer = await this.#attempt(wanted, name, owners);
          if (answer) return answer;
        }
      } finally {
        this.#linger = setTimeout(() => void this.#retire(), LINGER_MS).unref();
      }
    });
    // The caller gets the failure; the next read only waits for it.
    this.#turn = files.catch(() => {});
    return files;
  }

  #retire(): Promise<unknown> {
    const worker = this.#thread?.worker;
    this.#thread = undefined;
    return worker?.terminate() ?? Promise.resolve();
  }

  #start(): Thread {
    const progress = new Int32Array(new SharedArrayBuffer(4));
    const worker = new Worker(THREAD, { eval: true, execArgv: [], workerData: { root: this.root, progress } });
    worker.unref();
    return { worker, progress };
  }

  /** Resolves to nothing if a read is stuck. */
  #attempt(pids: number[], name: string, owners: boolean): Promise<ProcessFile[] | undefined> {
    this.#thread ??= this.#start();
    const { worker, progress } = this.#thread;
    return new Promise((resolve, reject) => {
      let last = 0;
      const look = setInterval(() => {
        const pid = Atomics.load(progress, 0);
        if (pid === 0 || pid !== last) {
          last = pid;
          return;
        }
        clearInterval(look);
        this.#stuck.add(`${pid}/${name}`);
        void this.#retire().then(() => this.#stuck.delete(`${pid}/${name}`));
        resolve(undefined);
      }, LOOK_MS);
      const fail = (error: Error): void => {
        clearInterval(look);
        if (this.#thread?.worker === worker) this.#thread = undefined;
        reject(error);
      };
      worker.once("error", fail).once("message", (files: ProcessFile[]) => {
        clearInterval(look);
        worker.off("error", fail);
        resolve(files);
      });
      worker.postMessage({ pids, name, owners });
    });
  }
}
