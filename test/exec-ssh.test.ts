import { afterAll, beforeAll, describe } from "vitest";
import { execCases } from "./cases/exec.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";

describe.skipIf(sshdIsMissing).each(["ssh", "openssh"])("over %s (needs sshd)", (transport) => {
  let sshd: Sshd;
  beforeAll(async () => {
    sshd = await startSshd({ client: () => ["IdentityAgent SSH_AUTH_SOCK"] });
  });
  afterAll(() => sshd?.stop());

  execCases(() => ({ transport, flags: ["--via", transport, "-F", sshd.config] }));
});
