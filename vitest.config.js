import { defineConfig } from "vitest/config";
import { NoSkips } from "./test/support/no-skips.ts";

export default defineConfig({
  test: {
    include: ["**/*.test.ts"],
    exclude: ["**/node_modules/**", ".cache/**"],
    // End-to-end tests start real daemons, several at a time, on machines with few cores.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 4,
    reporters: process.env.CI === "true" ? ["default", new NoSkips()] : ["default"],
  },
});
