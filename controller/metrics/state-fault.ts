import { Gauge } from "prom-client";
import { registry } from "./counts.ts";

export const stateFault = new Gauge({
  name: "ctl_controller_state_fault",
  help: "1 while this controller cannot lead, because the stored state is missing or damaged.",
  labelNames: ["kind"],
  registers: [registry],
});
stateFault.set({ kind: "missing" }, 0);
