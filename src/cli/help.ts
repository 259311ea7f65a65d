import type { Command } from 'commander';

/** Ends a command's `--help` with examples. Each is the text after `dovetail`. */
export function withExamples(command: Command, ...examples: string[]): Command {
  const lines = examples.map((example) => `  dovetail ${example}`);
  return command.addHelpText('after', `\nExample${examples.length > 1 ? 's' : ''}:\n${lines.join('\n')}`);
}
