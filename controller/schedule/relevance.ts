// Which waiting demands can still change what a pass places.
import type { DemandClass } from "./backlog.ts";
import { barrier, crowding, isLarge, type Seat, seatsOf } from "./rules.ts";

/**
 * A class matters if some node has room for its least demand, or if what it keeps on a node bears on a class that
 * matters: on that one's room, or on its choice of a node to keep. Nodes only fill within a pass, so a class that does
 * not matter never will again.
 */
export function relevantAmong(
  classes: Iterable<DemandClass>,
  seats: ReadonlyMap<string, Seat>,
  now: number,
): Set<DemandClass> {
  const relevant = new Set<DemandClass>();
  const withRoom = new Set<Seat>();
  /** By resource: where the amount that is kept matters. */
  const watched = new Map<string, Set<Seat>>();
  const admit = (each: DemandClass, usable: Seat[]): void => {
    relevant.add(each);
    for (const [name] of each.least.needs) {
      const where = watched.get(name) ?? new Set<Seat>();
      watched.set(name, where);
      for (const seat of usable) where.add(seat);
    }
  };
  const keeping = new Map<DemandClass, Seat[]>();
  for (const each of classes) {
    const { least } = each;
    const usable = seatsOf(each, least, seats).filter((seat) => !barrier(seat, least, now));
    const free = usable.filter((seat) => !crowding(seat, least));
    for (const seat of free) withRoom.add(seat);
    if (free.length > 0) admit(each, usable);
    else if (isLarge(least)) keeping.set(each, usable);
  }
  for (let known = 0; known < relevant.size; ) {
    known = relevant.size;
    for (const [each, usable] of keeping) {
      const { exclusive, needs } = each.least;
      const bears = (seat: Seat): boolean =>
        (exclusive && withRoom.has(seat)) || needs.some(([name]) => watched.get(name)?.has(seat));
      if (usable.some(bears) && keeping.delete(each)) admit(each, usable);
    }
  }
  return relevant;
}
