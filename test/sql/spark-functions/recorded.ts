// The cases, and what Spark answered. `npm run record:spark-functions` asks it about those that are new.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import zlib from 'node:zlib';
import { INPUTS } from './inputs.ts';

export { INPUTS };

const inFolder = (name) => `${process.cwd()}/test/sql/spark-functions/${name}`;
const ANSWERS = inFolder('answers.json.br');
const INPUTS_DIGEST = createHash('sha256').update(INPUTS).digest('hex');

/** `f({{a;b}})` stands for `f(a)` and `f(b)`. */
function expand(line) {
  const [whole, choices] = /\{\{(.*?)\}\}(?!\})/.exec(line) ?? [];
  return whole ? choices.split(';').flatMap((choice) => expand(line.replace(whole, () => choice))) : [line];
}

/**
 * A file has an expression on each line. One that begins with `!` must be refused, and Spark is not asked. One that
 * begins with `?` may be refused for some of its rows. Those of aggregates.txt are computed for each group `g`.
 */
export const CASES = fs.readdirSync(inFolder('cases')).flatMap((file) =>
  fs
    .readFileSync(inFolder(`cases/${file}`), 'utf8')
    .split('\n')
    .filter((line) => line !== '' && !line.startsWith('--'))
    .flatMap(expand)
    .map((line) => ({
      family: file.replace('.txt', ''),
      sql: line.replace(/^[!?] /, ''),
      isRefused: line.startsWith('! '),
      mayBeRefused: line.startsWith('? '),
    })),
);

/**
 * By each case's text, its type and then each row's value as text, with 0 for an error. A case that Spark rejects
 * whole has only the name of the error.
 */
export function readAnswers() {
  const recorded = fs.existsSync(ANSWERS)
    ? JSON.parse(String(zlib.brotliDecompressSync(fs.readFileSync(ANSWERS))))
    : {};
  return recorded.inputs === INPUTS_DIGEST ? recorded.answers : {};
}

export function writeAnswers(answers) {
  const params = { [zlib.constants.BROTLI_PARAM_QUALITY]: 9 };
  fs.writeFileSync(ANSWERS, zlib.brotliCompressSync(JSON.stringify({ inputs: INPUTS_DIGEST, answers }), { params }));
}
