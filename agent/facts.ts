import { availableParallelism, freemem, hostname, loadavg, machine, release, totalmem, type, uptime } from "node:os";
import { wire } from "../proto/messages.ts";
import { VERSION } from "../proto/version.ts";
import { readSetting } from "./process/environment.ts";
import { ownAccount } from "./process/own-account.ts";

export function readFacts(resources: Record<string, number> = {}): wire.Facts {
  return new wire.Facts({
    hostname: hostname(),
    kernel: release(),
    os: readSetting(["/etc/os-release", "/usr/lib/os-release"], "PRETTY_NAME") ?? type(),
    arch: machine(),
    // Those that the agent, and so its commands, may run on.
    cpus: availableParallelism(),
    memoryTotal: totalmem(),
    bootTime: Math.round(Date.now() / 1000 - uptime()) * 1000,
    agentVersion: VERSION,
    agentAccount: ownAccount().name,
    resources,
  });
}

export function readLoad(): wire.Load {
  const [load1, load5, load15] = loadavg();
  // On Linux, freemem() is MemAvailable, which counts the caches that can be given back.
  return new wire.Load({ load1, load5, load15, memoryAvailable: freemem() });
}
