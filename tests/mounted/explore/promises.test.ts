/** Lines of output as promises, and what they mean after an error. */
import { declines, finds, passes, save, testVerdicts } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";

const OLD = "echo old > f";
const SAVE = save("f", "new");
const UNSYNCED = "echo new > t && sync t && mv t f";

const promise = (pattern) => ["--dump", "cat f", "--promise", pattern];

needs("fuse", "perl").describe("a promise", () => {
  const early = `perl -MIO::Handle -e 'open F, "+<f"; syswrite F, "new"; print "saved\\n"; F->sync'`;
  testVerdicts([
    ["after the syncs is kept", OLD, `${SAVE}; echo saved`, promise("^saved$"), passes()],
    [
      "before the last is not",
      OLD,
      `${UNSYNCED}; echo saved; sync .`,
      promise("^saved$"),
      finds("not what was promised"),
    ],
    ["is not hidden by a buffer", OLD, early, promise("saved"), finds()],
    [
      "is not hidden by much output",
      OLD,
      `seq 99999; ${UNSYNCED}; seq 99999; echo saved; sync .`,
      promise("saved"),
      finds(),
    ],
    [
      "may overwrite the one before",
      OLD,
      `${save("f", 1)}; printf 'saved 1\\r'; ${UNSYNCED}; printf 'saved 2\\r'; sync .`,
      promise("saved"),
      finds(),
    ],
    [
      "that a pipe holds back has a note",
      OLD,
      `{ ${SAVE}; echo saved; echo saved; } | sort`,
      promise("saved"),
      passes("at once"),
    ],
    [
      "that a pipe lets go line by line has it too",
      OLD,
      `{ ${SAVE}; echo saved; echo saved; } | sort | while read -r line; do echo "$line"; sleep 0.05; done`,
      promise("saved"),
      passes("at once"),
    ],
    ["on stderr is no verdict", OLD, `${SAVE}; echo saved >&2`, [...promise("saved"), "--durable"], declines("2>&1")],
    [
      "of what is never written has a note",
      OLD,
      `${SAVE}; echo saved 1; echo saved 2`,
      promise("saved"),
      passes('"saved 2"'),
    ],
    ["before its write is no verdict", OLD, `echo saved; ${SAVE}`, promise("saved"), declines("before its write")],
  ]);
});

needs("fuse").describe("after an error", () => {
  const TWO = "echo 1 > a; echo 1 > b";
  const errors = ["errors", "--dump", "cat a b", "--promise", "saved"];
  const each = (body) => `for each in a b; do ${body}; done`;
  const SAVE_EACH = save("$each", 2);
  testVerdicts([
    ["a run may stop", TWO, each(`${SAVE_EACH} && echo saved || exit`), errors, passes()],
    ["a run may skip a save", TWO, each(`${SAVE_EACH} && echo saved $each`), errors, passes("their own states")],
    ["a run may skip a save that it does not name", TWO, each(`${SAVE_EACH} && echo saved`), errors, passes()],
    [
      "a run may not promise all the same",
      TWO,
      each(`${SAVE_EACH}; echo saved`),
      errors,
      finds("not what was promised"),
    ],
    ["nor with other words each time", TWO, each(`${SAVE_EACH}; echo saved by $$`), errors, finds()],
    [
      "nor with the time that it took",
      OLD,
      `${SAVE}; echo saved in $?ms`,
      ["errors", ...promise("saved")],
      finds("not what was promised"),
    ],
    [
      "nor if it fails in the end",
      TWO,
      `status=0; ${each(`${SAVE_EACH} || status=1; echo saved`)}; exit $status`,
      [...errors, "--durable"],
      finds("not what was promised"),
    ],
  ]);
});
