import { expect, onTestFinished, test, vi } from "vitest";
import { connectBus } from "../proto/connect.ts";
import { requireProfile } from "../proto/home.ts";
import { initHome, startBroker } from "./support/broker.ts";
import { until } from "./support/until.ts";

test("a connection is made again after the wall clock has been set back", async () => {
  const home = await initHome();
  const broker = await startBroker(home);
  const bus = await connectBus(requireProfile(home, "user"));
  onTestFinished(async () => {
    vi.restoreAllMocks();
    await bus.close();
    await broker.stop();
  });
  const first = bus.info.client_id;
  const { now } = Date;
  vi.spyOn(Date, "now").mockImplementation(() => now() - 86_400_000);
  await bus.reconnect();
  await until(() => bus.info && bus.info.client_id !== first, 20_000);
  await expect(bus.flush()).resolves.toBeUndefined();
});
