// For CI, where every tool is installed: there a skipped test is one that nobody runs.
import type { Reporter, TestModule, Vitest } from "vitest/node";

export class NoSkips implements Reporter {
  #choosesByName = false;

  onInit({ config }: Vitest): void {
    this.#choosesByName = config.testNamePattern !== undefined;
  }

  onTestRunEnd(modules: readonly TestModule[]): void {
    // The tests that `-t` leaves out count as skipped too.
    if (this.#choosesByName) return;
    for (const { relativeModuleId, children } of modules) {
      for (const test of children.allTests("skipped")) {
        const result = test.result();
        const note = result.state === "skipped" && result.note ? ` (${result.note})` : "";
        console.error(
          `FAIL ${relativeModuleId} > ${test.fullName}: skipped${note}, and with CI set every test must run`,
        );
        process.exitCode = 1;
      }
    }
  }
}
