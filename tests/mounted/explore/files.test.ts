/** With neither a check nor a dump, the files are judged by their bytes. */
import { declines, finds, passes, save, testVerdicts } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";

const OLD = "echo old > f";
const TWO = "seq 900 > a; seq 2 901 > b";
const KILL = ["--model", "kill"];

const perl = (code) => `perl -MIO::Handle -e '${code}'`;

needs("fuse", "perl").describe("a file that is replaced", () => {
  testVerdicts([
    ["by sed -i can be left empty", OLD, "sed -i s/old/new/ f", [], finds("f can be left empty")],
    ["by sed -i survives a kill", OLD, "sed -i s/old/new/ f", KILL, passes()],
    ["by a redirection does not, though the shell closes it first", OLD, "echo new > f", KILL, finds("on a kill")],
    ["by sort -o does not", "seq 9 > f", "sort -r -o f f", KILL, finds("empty")],
    ["by install can be left missing", `${OLD}; echo new > g`, "install g f", KILL, finds("missing")],
    ["by O_TRUNC and ftruncate is not finished when empty", OLD, ": > f; echo new > f", KILL, finds("empty")],
    ["with both fsyncs passes", OLD, save("f", "new"), [], passes("Durability was not asked for")],
    ["twice may be in either form", OLD, `${save("f", "one")} && ${save("f", "two")}`, [], passes()],
    ["after a synced backup passes", OLD, "cp f f.bak; sync f.bak; echo new > f", [], passes()],
    ["after an unsynced backup does not", OLD, "cp f f.bak; echo new > f", [], finds()],
    ["has no backup in a hard link", OLD, "ln f f.bak; sync .; echo new > f", KILL, finds()],
    ["has none in a file that was its equal before", `${OLD}; cp f g`, "echo new > f", KILL, finds()],
    ["may be rotated", "echo 1 > log; echo 0 > log.1", "mv log.1 log.2; mv log log.1; echo 2 > log", [], passes()],
    [
      "is not in its temporary file, though a later backup has that name",
      OLD,
      "echo new > t; sync t; rm f; mv t f; mv f t; echo last > f",
      KILL,
      finds("missing"),
    ],
    ["may be empty to begin with", ": > f", save("f", "new"), [], passes()],
    ["may be a symbolic link", "ln -s a f", "rm f; ln -s b f", KILL, finds("f can be left missing")],
    ["may have any name", "echo old > $(printf 'f\\377')", "sed -i s/old/new/ f*", [], finds("f\\xff can be left")],
    ["may be large", "seq 200000 > f", "sed 1d f | dd of=t bs=1M iflag=fullblock; mv t f", [], finds()],
    ["may be large and get its old bytes", "seq 200000 > f", "dd if=f of=t bs=4M conv=fsync; mv t f", [], passes()],
    [
      "with its directory needs its fsync",
      "mkdir d n; echo old > d/f",
      "echo new > n/f; mv d o; mv n d; rm -r o",
      [],
      finds(),
    ],
    [
      "with its directory passes with it",
      "mkdir d n; echo old > d/f",
      "echo new > n/f; sync n/f; mv d o; mv n d; sync .; rm -r o",
      [],
      passes(),
    ],
    [
      "is left out by --ignore",
      `${OLD}; mkdir d; echo 1 > d/g`,
      `${save("f", 2)}; echo 2 > d/g`,
      ["--ignore", "d/"],
      passes(),
    ],
  ]);
});

needs("fuse", "perl", "gzip", "tar").describe("a file that is deleted", () => {
  const joinBoth = (flush) => `for each in a b; do cat $each >> all; ${flush}; rm $each; done`;
  const compactTwice = perl(`for (qw(a b)) {
    open OUT, ">t"; print OUT "up to $_"; OUT->flush; OUT->sync; close OUT; rename "t", "all"; unlink $_ }`);
  testVerdicts([
    ["by gzip can be lost", TWO, "gzip a b", [], finds("with a gone")],
    ["by gzip --synchronous lives on", TWO, "gzip --synchronous a b", [], passes()],
    ["by gzip lives on when another is skipped", TWO, "gzip --synchronous a b", ["errors"], passes()],
    ["by tar --remove-files can be lost", TWO, "tar --remove-files -czf all.tgz a b", [], finds()],
    ["by rm lives on in what was made before", TWO, "gzip -k a; sync a.gz; rm a", [], passes()],
    ["by rm can be lost with it", TWO, "gzip -k a; rm a", [], finds("a.gz")],
    ["before its heir is written can be lost", TWO, perl('unlink "a"; open OUT, ">c"; print OUT 1'), KILL, finds()],
    ["lives on under its new name", TWO, "mv a c; ln b d; rm b", [], passes()],
    ["is followed to its new name", TWO, `${save("b", 1)}; mv a c; sed -i 1d c`, [], finds("c can be left empty")],
    ["into an unsynced file that grows can be lost", TWO, joinBoth("true"), [], finds("all can be left")],
    ["into a synced file that grows is no verdict", TWO, joinBoth("sync all"), [], declines("place of a was changed")],
    ["into a file that is replaced again is no verdict", TWO, compactTwice, [], declines("place of a was changed")],
    [
      "lives on in its copy while another file grows",
      TWO,
      ": > log; cp a c; sync c; rm a; echo 1 >> log",
      [],
      passes(),
    ],
    ["with no heir is named", TWO, `rm a; ${save("b", 1)}`, [], passes("what was deleted: a")],
  ]);
});

needs("fuse").describe("there is no verdict on files", () => {
  testVerdicts([
    ["that are changed in place", OLD, "echo more >> f", [], declines("by its bytes: f. Give --dump")],
    ["that are saved and then changed in place", OLD, `${save("f", 1)}; echo 2 >> f; sync f`, [], declines("in place")],
    ["that are only made", OLD, "echo new > g", [], declines("othing was judged")],
    ["that are only deleted", OLD, "rm f", [], declines("othing was judged")],
    ["that differ from run to run", OLD, save("f", "$$"), ["errors"], declines("different files")],
  ]);
});

needs("fuse", "gzip").describe("after a promise", () => {
  const durable = ["--durable"];
  const promise = ["--promise", "saved"];
  const saveAnd = (rest) => `${save("f", 1)}; seq 99 > g; sync g; echo saved; ${rest}`;
  testVerdicts([
    ["old bytes no longer do", OLD, "echo new > t; sync t; mv t f", durable, finds("old bytes")],
    ["a synced directory passes", OLD, save("f", "new"), durable, passes()],
    ["a new file must be whole", OLD, "cp f g", durable, finds("g can be left")],
    ["a synced new file passes", OLD, "cp f g; sync g", durable, passes()],
    ["a new file can be lost with its heir", OLD, saveAnd("gzip g"), promise, finds("with g gone")],
    ["a new file lives on in a synced heir", OLD, saveAnd("gzip --synchronous g"), promise, passes()],
    ["a new file may be renamed", OLD, "echo 1 > g; sync g; echo saved; mv g h; sync .; echo saved", promise, passes()],
    [
      "a new file may give way to the next",
      OLD,
      "for n in 1 2 3; do echo $n > g$n; sync g$n; rm -f g$((n - 1)); sync .; echo saved; done",
      promise,
      passes(),
    ],
    [
      "a lock is no write",
      OLD,
      `echo 1 > lock; sync lock; echo saved; ${save("f", 1)}; rm lock`,
      promise,
      declines("before its write"),
    ],
    ["an empty lock needs no heir", OLD, `: > lock; ${saveAnd("echo 1 > log; rm lock")}`, promise, passes()],
    [
      "a first write is no verdict",
      OLD,
      `echo saved; ${save("f", 1)}`,
      ["--promise", "saved"],
      declines("before its write"),
    ],
  ]);
});

needs("fuse").describe("after an error, the files", () => {
  const both = (body) => `for each in a b; do ${body} && echo saved $each; done`;
  const errors = ["errors", "--promise", "saved"];
  testVerdicts([
    ["are kept by a careful save", OLD, save("f", "new"), ["errors", "--durable"], passes()],
    ["are lost by one that goes on", OLD, "echo new > t; sync t; mv t f", ["errors"], finds("f can be left")],
    [
      "have no backup in a temporary file whose rename is lost",
      OLD,
      `echo 1 > t && sync t && mv t f && echo saved 1 && ${save("f", 2)} && echo saved 2`,
      errors,
      finds("old bytes"),
    ],
    [
      "may have a backup of a promised form",
      OLD,
      "for n in 1 2; do cp f bak$n && sync bak$n && echo $n > f && sync f && echo saved $n || exit; done",
      errors,
      passes(),
    ],
    [
      "may lack a lock file that was there at a promise",
      OLD,
      `trap 'rm -f lock' EXIT; echo 1 > lock && sync lock && ${save("f", 1)} && echo saved 1 && ${save("f", 2)} && echo saved 2`,
      errors,
      passes(),
    ],
    [
      "may be skipped",
      "echo 1 > a; echo 1 > b",
      both("echo 2 > $each.t && sync $each.t && mv $each.t $each && sync ."),
      errors,
      passes("went on to other work"),
    ],
    [
      "that were skipped and emptied are no pass",
      "echo 1 > a; echo 1 > b",
      "echo 2 > a && echo saved a; echo 2 > t && mv t b && echo saved b",
      [...errors, ...KILL],
      declines("a can be left"),
    ],
  ]);
});
