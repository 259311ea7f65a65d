// The report in a real browser. DOVETAIL_TEST_PICTURES=FOLDER keeps a picture of each page.
import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { gatherFacts } from '../../src/report/facts.js';
import { renderReport } from '../../src/report/page.js';
import { eventfulJob, failedJob, HOSTILE } from '../support/reported-jobs.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
let [browser, eventful] = [];

beforeAll(async () => {
  const name = process.env.DOVETAIL_TEST_BROWSER ?? 'chromium';
  const executablePath = execFileSync('sh', ['-c', 'command -v "$0"', name], { encoding: 'utf8' }).trim();
  browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  eventful = await gatherFacts(await eventfulJob(box));
});
afterAll(() => browser?.close());

/** Opens a report, and checks that it needs no other file, raises nothing, and fits its window. */
async function open(name, facts, { width = 1100, ...options } = {}) {
  const page = await browser.newPage({ viewport: { width, height: 800 }, ...options });
  onTestFinished(() => page.close());
  const events = [];
  page.on('request', (request) => events.push(request.url())).on('console', (message) => events.push(message.text()));
  const url = pathToFileURL(box.write(`${name}.html`, renderReport(facts))).href;
  await page.goto(url);
  expect(events).toEqual([url]);
  expect(await page.locator('img, script').count()).toBe(0);
  expect(await page.title()).toBe(`Dovetail job ${facts.job}`);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width);
  const folder = process.env.DOVETAIL_TEST_PICTURES;
  if (folder) await page.screenshot({ path: path.join(folder, `${name}.png`), fullPage: true });
  return page;
}

function luminance(colour) {
  const [r, g, b] = colour.match(/\d+/g).map((value) => ((value / 255 + 0.055) / 1.055) ** 2.4);
  return 0.2126 * r + 0.7152 * g + 0.0722 * b;
}

describe.each(['light', 'dark'])('in %s', (colorScheme) => {
  test('a salted join with a retry and a backup is drawn and legible', async () => {
    const page = await open(colorScheme, eventful, { colorScheme });
    expect(await page.locator('.graph .node').count()).toBe(eventful.stages.length);
    for (const kind of ['retry', 'backup', 'failed', 'stopped'])
      expect(await page.locator(`.timeline rect.${kind}`).isVisible(), kind).toBe(true);
    const tallest = (figure) =>
      figure.locator('g').evaluateAll((bars) => Math.max(...bars.map((bar) => bar.getBBox().height)));
    const [before, after] = await page.locator('#partitions figure').all();
    expect(await tallest(after)).toBeLessThan((await tallest(before)) / 2);

    const style = (selector, name) =>
      page
        .locator(selector)
        .first()
        .evaluate((element, name) => getComputedStyle(element)[name], name);
    const ground = luminance(await style('body', 'backgroundColor'));
    expect(ground > 0.5).toBe(colorScheme === 'light');
    for (const [selector, name] of [
      ['h1', 'color'],
      ['.muted', 'color'],
      ['nav a', 'color'],
      ['svg text', 'fill'],
      ['rect.retry', 'fill'],
    ]) {
      const [low, high] = [ground, luminance(await style(selector, name))].sort((a, b) => a - b);
      expect((high + 0.05) / (low + 0.05), selector).toBeGreaterThan(4.5);
    }
  });
});

test("users' text stays text, on a narrow screen too", async () => {
  const page = await open('narrow', eventful, { width: 400 });
  expect(await page.locator('#query').textContent()).toBe(eventful.record.sql);
  expect(await page.locator('#partitions code').textContent()).toBe(HOSTILE.slice(0, 60));
  expect(await page.locator('.graph').textContent()).toContain(HOSTILE);
  expect(await page.locator('#details td').allTextContents()).toContain(HOSTILE);
});

test('a failed job shows its error, and its stage leads to the attempt', async () => {
  const page = await open('failed', await gatherFacts(await failedJob(box)));
  expect(await page.getByRole('alert').textContent()).toContain('<img src=x');
  await page.locator('.graph a:has(.broken)').click();
  expect(await page.locator(':target').textContent()).toMatch(/^Stage 1: 1 of 2 mappers/);
  expect(await page.locator('#details details[open]').textContent()).toContain('Could not convert');
});

test('10,000 tasks make a page of the same length, in which one failure still shows', async () => {
  const last = eventful.stages.at(-1);
  const [{ startedAt }] = last.attempts;
  const tasks = Array.from({ length: 10_000 }, (_, i) => ({
    ...last.tasks[2],
    ...{
      startedAt: startedAt + Math.floor(i / 1000) * 3000 + (i % 1000),
      ms: 1500 + ((i * 7919) % 1400),
      rowsIn: 900 + (i % 97),
    },
  }));
  const facts = {
    ...eventful,
    stages: eventful.stages.with(-1, {
      ...last,
      tasks,
      attempts: last.attempts.slice(0, 1).map((each) => ({ ...each, attempt: 0 })),
    }),
  };
  expect(renderReport(facts).length).toBeLessThan(1e6);
  const page = await open('many', facts);
  expect(await page.locator('.timeline rect.task').count()).toBeGreaterThanOrEqual(10_000);
  expect((await page.locator('.timeline rect.failed').boundingBox()).width).toBeGreaterThan(2);
  expect(await page.evaluate(() => document.body.scrollHeight)).toBeLessThan(4000);
  await page.getByText('The slowest 20 of 10,000 tasks').click();
  expect(await page.locator('#details details[open]').last().locator('tbody tr').count()).toBe(20);
});
