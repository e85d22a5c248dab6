import { describe } from "vitest";
import { agentlessCases } from "./cases/agentless.ts";
import { sshdIsMissing } from "./support/sshd.ts";

describe.skipIf(sshdIsMissing)("over ssh (needs sshd)", () => agentlessCases("ssh"));
