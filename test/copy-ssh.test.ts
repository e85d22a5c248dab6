import { afterAll, beforeAll, describe } from "vitest";
import { copyCases } from "./cases/copy.ts";
import { tempFolder } from "./support/folder.ts";
import { siteOf } from "./support/site.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";

describe.skipIf(sshdIsMissing).each(["ssh", "openssh"])("over %s (needs sshd)", (transport) => {
  let sshd: Sshd;
  beforeAll(async () => {
    sshd = await startSshd({ server: [`SetEnv HOME=${tempFolder()}`] });
  });
  afterAll(() => sshd?.stop());
  copyCases(() => siteOf({ transport, flags: ["--via", transport, "-F", sshd.config] }));
});
