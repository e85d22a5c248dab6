import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { switchScript } from "./scripts.ts";

// From Node 24 the process is called MainThread.
test("a failed agent's log is found by its unit's identifier, whatever the process is called", () => {
  const unit = readFileSync(new URL("../units/ctl-agent.service", import.meta.url), "utf8");
  const identifier = /^SyslogIdentifier=(.+)/m.exec(unit)?.[1];
  expect(switchScript("attempt", 1, true).match(/journalctl [^;]*/g)).toEqual([
    `journalctl -t ${identifier} -n 20 -o cat`,
  ]);
});
