import { styleText } from 'node:util';
import { ERASE_TO_END, IS_LIVE, printable } from '../common/printable.js';
import type { StageProgress } from '../job/scheduler.js';
import { progressLine } from '../report/summary.js';

const SPINNER = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const REDRAW_MS = 100;
/** Where a line cannot be redrawn, a stage that is still running gets another this often. */
const REPEAT_MS = 10_000;
/** Wrapping is turned off for a live line, since only the last row of a wrapped one could be redrawn. */
const [NO_WRAP, WRAP] = ['\u001b[?7l', '\u001b[?7h'];

function paint(colour: 'green' | 'cyan' | 'red', text: string): string {
  return process.env.NO_COLOR || !process.stderr.hasColors?.()
    ? text
    : styleText(colour, text, { validateStream: false });
}

/** A line on stderr for each stage. On a terminal, the running stage's is redrawn in place. */
class ProgressLines {
  private running?: StageProgress;
  private timer?: NodeJS.Timeout;
  private frame = 0;
  private readonly finished = new Set<string>();

  readonly update = (progress: StageProgress): void => {
    const key = `${progress.job} ${progress.stage.id}`;
    if (this.finished.has(key)) return;
    this.running = progress;
    if (progress.finished.size === progress.tasks) {
      this.finished.add(key);
      this.settle(paint('green', '✓'));
    } else if (!this.timer) {
      this.timer = setInterval(() => this.draw(), IS_LIVE ? REDRAW_MS : REPEAT_MS).unref();
      if (IS_LIVE) this.draw();
    }
  };

  /** Leaves the line of a stage that did not finish as it stands. */
  end(): void {
    this.settle(paint('red', '✗'));
  }

  private draw(): void {
    const line = this.running ? printable(progressLine(this.running)) : '';
    const spinner = paint('cyan', SPINNER.charAt(this.frame++ % SPINNER.length));
    process.stderr.write(IS_LIVE ? `${ERASE_TO_END}${NO_WRAP}${spinner} ${line}${WRAP}\r` : `${line}\n`);
  }

  private settle(mark: string): void {
    clearInterval(this.timer);
    if (this.running)
      process.stderr.write(`${IS_LIVE ? `${ERASE_TO_END}${mark} ` : ''}${printable(progressLine(this.running))}\n`);
    [this.running, this.timer] = [undefined, undefined];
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
