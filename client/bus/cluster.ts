import { verbs } from "../../proto/api.ts";
import { isConfigured, type Profile, requireProfile } from "../../proto/home.ts";
import { wire } from "../../proto/messages.ts";
import { rememberGroups } from "../route/known-groups.ts";
import { Connection } from "./connection.ts";

/** The cluster that a CTL_HOME names, if it names one. It is connected to when first needed. */
export class Cluster {
  #profile: Profile | undefined;
  #connection: Promise<Connection> | undefined;

  constructor(readonly home: string) {}

  get configured(): boolean {
    return isConfigured(this.home);
  }

  get profile(): Profile {
    this.#profile ??= requireProfile(this.home, "user");
    return this.#profile;
  }

  connect(): Promise<Connection> {
    this.#connection ??= Connection.open(this.profile).catch((error) => {
      this.#connection = undefined;
      throw error;
    });
    return this.#connection;
  }

  /** The connection, if one was made. */
  async opened(): Promise<Connection | undefined> {
    // Whoever asked for the connection has been told why it failed.
    return this.#connection?.catch(() => undefined);
  }

  async directory(): Promise<wire.Directory> {
    const directory = await (await this.connect()).ask(verbs.directory, new wire.Empty());
    rememberGroups(this.home, directory);
    return directory;
  }
}
