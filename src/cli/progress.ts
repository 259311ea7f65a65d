import { styleText } from 'node:util';
import { present } from '../common/errors.js';
import { ERASE_TO_END, IS_LIVE, printable } from '../common/printable.js';
import type { StageProgress } from '../job/scheduler.js';
import { progressLine } from '../report/summary.js';

const SPINNER = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const REDRAW_MS = 100;
/** Where a line cannot be redrawn, a stage that is still running gets another this often. */
const REPEAT_MS = 10_000;
/** Wrapping is turned off for a live line, since only the last row of a wrapped one could be redrawn. */
const [NO_WRAP, WRAP] = ['\u001b[?7l', '\u001b[?7h'];
const UP = '\u001b[A';
/** A line that has scrolled off the screen cannot be redrawn. */
const MAX_LIVE_LINES = 8;

function paint(colour: 'green' | 'cyan' | 'red', text: string): string {
  return process.env.NO_COLOR || !process.stderr.hasColors?.()
    ? text
    : styleText(colour, text, { validateStream: false });
}

/** A line on stderr for each stage. On a terminal, those of the running stages are redrawn in place. */
class ProgressLines {
  private readonly running = new Map<string, StageProgress>();
  private timer?: NodeJS.Timeout;
  private frame = 0;
  private readonly finished = new Set<string>();

  readonly update = (progress: StageProgress): void => {
    const key = `${progress.job} ${progress.stage.id}`;
    if (this.finished.has(key)) return;
    this.running.set(key, progress);
    if (progress.finished.size === progress.tasks) {
      this.finished.add(key);
      this.settle(key, paint('green', '✓'));
    } else if (!this.timer) {
      this.timer = setInterval(() => this.draw(), IS_LIVE ? REDRAW_MS : REPEAT_MS).unref();
      if (IS_LIVE) this.draw();
    }
  };

  /** Leaves the lines of the stages that did not finish as they stand. */
  end(): void {
    for (const key of this.running.keys()) this.settle(key, paint('red', '✗'));
  }

  private draw(): void {
    const lines = [...this.running.values()].map((progress) => printable(progressLine(progress)));
    if (!IS_LIVE) return void process.stderr.write(lines.map((line) => `${line}\n`).join(''));
    const spinner = paint('cyan', SPINNER.charAt(this.frame++ % SPINNER.length));
    const shown = lines.slice(0, MAX_LIVE_LINES).map((line) => `${spinner} ${line}`);
    // The cursor goes back to the first line, so that whatever is written next replaces them all.
    process.stderr.write(`${ERASE_TO_END}${NO_WRAP}${shown.join('\n')}${WRAP}\r${UP.repeat(shown.length - 1)}`);
  }

  private settle(key: string, mark: string): void {
    const line = printable(progressLine(present(this.running.get(key))));
    process.stderr.write(`${IS_LIVE ? `${ERASE_TO_END}${mark} ` : ''}${line}\n`);
    this.running.delete(key);
    if (this.running.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}

/** Shows the stages that `work` runs, unless the command is to be quiet. */
export async function withProgress<T>(
  { quiet }: Readonly<{ quiet?: boolean }>,
  work: (onStage: ProgressLines['update'] | undefined) => Promise<T>,
): Promise<T> {
  const lines = quiet ? undefined : new ProgressLines();
  try {
    return await work(lines?.update);
  } finally {
    lines?.end();
  }
}
