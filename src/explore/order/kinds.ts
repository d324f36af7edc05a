/** Which steps and changes of a record are alike, as the rounds of a loop are. A kind is a small number. */
import type { Inode } from "../../fs/inode.ts";
import { itemAt } from "../../support/items.ts";
import { classesOf, patternOf } from "../record/patterns.ts";
import { type Change, isAcknowledgement, isMetadata, type Recording, type Step } from "../record/record.ts";

/** Stands for all that a workload does with each inode. */
const treatmentsIn = ({ steps, newInodes }: Recording): ReadonlyMap<Inode | undefined, string> => {
  const ops = new Map<Inode, Set<string>>();
  for (const { inode, op } of steps) if (inode !== undefined) ops.getOrInsertComputed(inode, () => new Set()).add(op);
  return new Map(ops.entries().map(([inode, each]) => [inode, `${newInodes.has(inode)} ${[...each]}`]));
};

/** Lines of output are grouped by their first word, unless there are too many of those. */
const firstWordsIn = ({ steps }: Recording): ReadonlyMap<Step, string> => {
  const said = steps.filter(isAcknowledgement);
  const words = said.map(({ op, path }) => ({ group: op, text: patternOf(path.split(/\s/, 1)[0] ?? "") }));
  return new Map(classesOf(words).map((word, index) => [itemAt(said, index), word]));
};

export class Kinds {
  readonly #numbers = new Map<string, number>();
  readonly #ofSteps: ReadonlyArray<number>;
  readonly #ofChanges: ReadonlyArray<number>;

  constructor(recording: Recording) {
    const { steps, changes } = recording;
    const treatments = treatmentsIn(recording);
    const firstWords = firstWordsIn(recording);
    const groupOf = (step: Step): string => firstWords.get(step) ?? treatments.get(step.inode) ?? "";
    const classes = classesOf(steps.map((step) => ({ group: groupOf(step), text: step.to ?? step.path })));
    this.#ofSteps = steps.map(({ op, index }) => this.#numberOf(`${op} ${classes[index]}`));
    this.#ofChanges = changes.map((change) =>
      this.#numberOf(`${this.ofStep(change.step)} ${change.kind} ${isMetadata(change)}`),
    );
  }

  ofStep({ index }: Step): number {
    return itemAt(this.#ofSteps, index);
  }

  ofChange({ id }: Change): number {
    return itemAt(this.#ofChanges, id);
  }

  #numberOf(description: string): number {
    return this.#numbers.getOrInsert(description, this.#numbers.size);
  }
}
