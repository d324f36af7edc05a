/** The order in which calls are made to fail: one of each shape, and then the others at random. */
import { itemAt } from "../../support/items.ts";
import { type FallibleCall, type Injection, troublesOf } from "../injector.ts";
import { classesOf } from "../record/patterns.ts";
import { shuffled, unlikeFirst } from "./unlike-first.ts";

/** The shape of a failure is its trouble, the call with the class of its path, and the calls before and after it. */
export const orderInjections = (calls: ReadonlyArray<FallibleCall>, random: () => number) => {
  const surroundings = calls.map(({ op, path }, index) => ({
    group: `${calls[index - 1]?.op} ${op} ${calls[index + 1]?.op}`,
    text: path,
  }));
  const classes = classesOf(surroundings);
  const every = calls.flatMap((call, index) =>
    troublesOf(call).map((trouble): Injection => ({ index, trouble, lasts: false })),
  );
  const shapeOf = ({ index, trouble }: Injection): string =>
    `${trouble} ${surroundings[index]?.group} ${classes[index]}`;
  const shapes = [...Map.groupBy(every, shapeOf).values()];
  const examples = shapes.map((alike) => {
    const injection = itemAt(alike, 0);
    // A program that mishandles ENOSPC mostly mishandles EIO too.
    return { injection, rank: Number(injection.trouble === "ENOSPC"), count: alike.length, point: injection.index };
  });
  const repeats = shapes.flatMap((alike) => alike.slice(1));
  const injections = [...unlikeFirst(examples, random).map(({ injection }) => injection), ...shuffled(repeats, random)];
  return { injections, shapeCount: shapes.length };
};
