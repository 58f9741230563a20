import { oneLine } from "./output.js";

export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${formatCount(count)} ${count === 1 ? one : many}`;
}

export function countedEntries(count: number): string {
  return counted(count, "entry", "entries");
}

export function formatBytes(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${" KMG"[power]}iB`;
}

export function formatRatio(ratio: number | null): string {
  return ratio === null ? "-" : `${(100 * ratio).toFixed(1)}%`;
}

/** Lines with their columns aligned. */
export function table(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(oneLine));
  const widths = cells[0]?.map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0))) ?? [];
  return cells.map((row) => row.reduce((line, cell, column) => line + cell.padEnd(widths[column]! + 2), "").trimEnd());
}

export function lines(texts: string[]): string {
  return texts.map((text) => `${text}\n`).join("");
}
