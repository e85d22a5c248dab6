// Transports made of other transports.
import { messageOf } from "../../proto/errors.ts";
import {
  isStopping,
  type Processes,
  refusing,
  SKIPPED,
  type Target,
  type Transport,
  withoutExit,
} from "../transport.ts";

/** Processes that are started at different times, steered as one. */
class Crowd implements Processes {
  readonly members: Processes[] = [];
  /** Nothing more may start. */
  stopping = false;

  signal(name: string): void {
    this.stopping ||= isStopping(name);
    for (const member of this.members) member.signal(name);
  }

  kill(): void {
    this.stopping = true;
    for (const member of this.members) member.kill();
  }

  hangUp(): void {
    this.stopping = true;
    for (const member of this.members) member.hangUp();
  }

  resize(columns: number, rows: number): void {
    for (const member of this.members) member.resize?.(columns, rows);
  }

  pause(): void {
    for (const member of this.members) member.pause?.();
  }
}

/** Gives each node to the transport that `choose` names. */
export function byNode(choose: (node: string) => Transport): Transport {
  return {
    start(targets, launch) {
      const shares = new Map<Transport, Target[]>();
      for (const target of targets) {
        const transport = choose(target.node);
        const share = shares.get(transport) ?? [];
        shares.set(transport, share);
        share.push(target);
      }
      const crowd = new Crowd();
      for (const [transport, share] of shares) crowd.members.push(transport.start(share, launch));
      return crowd;
    },
  };
}

/** A transport that is loaded when a node first needs it. */
export function deferred(load: () => Promise<Transport>): Transport {
  let loading: Promise<Transport> | undefined;
  return {
    start(targets, launch) {
      const crowd = new Crowd();
      loading ??= load().catch((error) => refusing(withoutExit("unreachable", null, messageOf(error))));
      void loading.then((transport) => {
        crowd.members.push((crowd.stopping ? refusing(SKIPPED) : transport).start(targets, launch));
      });
      return crowd;
    },
  };
}
