import { messageOf, QueryError } from '../../common/errors.js';
import { printable } from '../../common/printable.js';
import { print } from '../terminal.js';

/** What a check that did not fail has to say. */
export type Finding = string | Readonly<{ warning: string }>;

type Line = readonly [verdict: 'ok' | 'warning' | 'FAILED', text: string];

/** Prints a line for each check as it ends. */
export class Checklist {
  failures = 0;

  /** Says whether it passed. A check fails by throwing an error that names the fix. */
  async check(subject: string, work: () => Promise<Finding>): Promise<boolean> {
    const [verdict, text] = await work().then<Line, Line>(
      (finding) => (typeof finding === 'string' ? ['ok', finding] : ['warning', finding.warning]),
      (error: unknown) => {
        if (error instanceof QueryError && error.code === 'CANCELLED') throw error;
        return ['FAILED', messageOf(error)];
      },
    );
    if (verdict === 'FAILED') this.failures++;
    await print(`${verdict.padEnd(8)} ${printable(`${subject}: ${text}`)}\n`);
    return verdict !== 'FAILED';
  }
}
