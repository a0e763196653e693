// Creates a link, streams synthetic samples into it, and prints its bounds.
//
// Usage: node watch-link.js [ADDRESS]

import { randomUUID } from "node:crypto";
import process from "node:process";

import { ConnectError, createClient } from "@connectrpc/connect";
import { createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";

import { LinkService } from "./gen/qbound/v1/link_pb.js";
import { Model } from "./gen/qbound/v1/settings_pb.js";

/** @typedef {import("@connectrpc/connect").Client<typeof LinkService>} Links */

const PERIODS = 3;
const SLOTS = 100; // in a period

/**
 * Makes a link that sends 1 Mbit in a slot, and holds 2 Mbit.
 * @param {Links} links
 * @param {string} name
 */
async function create(links, name) {
  const settings = {
    slot: { nanos: 10_000_000 },
    period: { seconds: 1n },
    capacityBitsPerSecond: 100e6,
    bufferBits: 2e6,
  };
  await links.createLink({ link: { name, settings } });
}

/**
 * Yields a batch for each period, with a burst in every tenth slot.
 * @param {string} name
 */
async function* batches(name) {
  for (let period = 0; period < PERIODS; period++) {
    const burst = (3 + period) * 1e6;
    const bits = Array.from({ length: SLOTS }, (_, slot) => (slot % 10 ? 0.5e6 : burst));
    yield { id: BigInt(period), link: name, samples: { firstSlot: BigInt(period * SLOTS), bits } };
  }
}

/**
 * Returns once every batch is on the server's disk.
 * @param {Links} links
 * @param {string} name
 */
async function ingest(links, name) {
  for await (const answer of links.ingest(batches(name))) {
    if (answer.refusal) {
      throw new ConnectError(`batch ${answer.id}: ${answer.refusal.message}`, answer.refusal.code);
    }
  }
}

/**
 * Gives the observed loss, and the leading model's bracket.
 * @param {import("./gen/qbound/v1/report_pb.js").PeriodReport} report
 * @returns {string}
 */
function describe(report) {
  const model = report.leadingModel === Model.CORRELATED ? report.correlated : report.independent;
  const loss = model?.average?.lossRatio;
  return `period ${report.period}: lost ${report.observed?.lossRatio}, model [${loss?.lower}, ${loss?.upper}]`;
}

/**
 * Prints each period's report, from the first.
 * @param {Links} links
 * @param {string} name
 */
async function watch(links, name) {
  for await (const { event } of links.watch({ link: name, fromPeriod: 0 })) {
    if (event.case === "report") {
      process.stdout.write(`${describe(event.value)}\n`);
      if (event.value.period === PERIODS - 1) {
        return;
      }
    }
  }
}

const address = process.argv[2] ?? "127.0.0.1:7433";
const baseUrl = `http://${address}`;
const sessionManager = new Http2SessionManager(baseUrl);
const links = createClient(LinkService, createGrpcTransport({ baseUrl, sessionManager }));
const name = `node-example-${randomUUID().slice(0, 8)}`;
try {
  await create(links, name);
  await ingest(links, name);
  await watch(links, name);
} catch (error) {
  process.stderr.write(`${address}: ${ConnectError.from(error).message}\n`);
  process.exitCode = 1;
} finally {
  sessionManager.abort();
}
