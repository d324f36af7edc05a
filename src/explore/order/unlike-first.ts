/** The order in which a search tries things that are unlike each other. */

export interface Ranked {
  /** Lower ones come first. */
  readonly rank: number;
  /** How often the run has its like. */
  readonly count: number;
  /** Where in the run it lies. */
  readonly point: number;
}

const FIRST_ROUND = 16;

/** What is within this factor of each other is equally rare. */
const RARITY_FACTOR = 4;

export const shuffled = <A>(items: ReadonlyArray<A>, random: () => number): Array<A> =>
  items
    .map((item) => ({ item, draw: random() }))
    .sort((a, b) => a.draw - b.draw)
    .map(({ item }) => item);

/**
 * By rank, then the rarest first, and otherwise at random, so that a search which is cut short has been all over the run.
 * Going back in a run is costly, so equals are taken in rounds of growing size, each of which goes forwards.
 */
export const unlikeFirst = <A extends Ranked>(items: ReadonlyArray<A>, random: () => number): ReadonlyArray<A> => {
  const rarityOf = ({ count }: A): number => Math.floor(Math.log2(count) / Math.log2(RARITY_FACTOR));
  const sorted = shuffled(items, random).sort((a, b) => a.rank - b.rank || rarityOf(a) - rarityOf(b));
  const rounds: Array<Array<A>> = [];
  for (const equals of Map.groupBy(sorted, (item) => `${item.rank} ${rarityOf(item)}`).values()) {
    for (let size = FIRST_ROUND; equals.length > 0; size *= 2) rounds.push(equals.splice(0, size));
  }
  return rounds.flatMap((round) => round.sort((a, b) => a.point - b.point));
};
