//! What a run found, in the shape of `bench/report/results.ts`, but with each metric's samples not yet summarized.

use serde_json::{Value, json};

#[derive(Default)]
pub struct Findings {
    pub rows: Vec<Row>,
    pub charts: Vec<Value>,
    pub notes: Vec<String>,
}

/// One table of the report.
#[derive(Clone)]
pub struct Workload {
    pub section: &'static str,
    pub title: String,
    /// Its settings. `test` says which kind of workload it is.
    pub params: Value,
}

/// One contender on one workload.
pub struct Row {
    pub workload: Workload,
    pub contender: &'static str,
    pub status: &'static str,
    pub note: String,
    pub metrics: Vec<Metric>,
}

pub struct Metric {
    pub name: String,
    pub unit: &'static str,
    pub samples: Vec<f64>,
}

impl Workload {
    /// Says so in the title and the settings when `threads` are more than the cores.
    pub fn new(section: &'static str, title: String, threads: usize, mut params: Value) -> Self {
        let oversubscribed = threads > crate::threads::cores();
        params["oversubscribed"] = oversubscribed.into();
        let title = if oversubscribed { format!("{title} (more threads than cores)") } else { title };
        Self { section, title, params }
    }

    pub fn row(&self, contender: &'static str, note: &str) -> Row {
        Row { workload: self.clone(), contender, status: "ok", note: note.into(), metrics: Vec::new() }
    }

    pub fn absent(&self, contender: &'static str, advice: &str) -> Row {
        Row { status: "absent", ..self.row(contender, advice) }
    }

    pub fn failed(&self, contender: &'static str, reason: &str) -> Row {
        Row { status: "failed", ..self.row(contender, reason) }
    }

    /// A chart in this workload's section. `axes` are x and y, and each series has a name and its points.
    pub fn chart(&self, kind: &str, subject: &str, [x, y]: [Value; 2], series: Vec<(&str, Value)>) -> Value {
        let series = Vec::from_iter(series.into_iter().map(|(name, points)| json!({ "name": name, "points": points })));
        let title = format!("{subject}: {}", self.title);
        json!({ "kind": kind, "section": self.section, "title": title, "x": x, "y": y, "series": series })
    }
}

impl Row {
    /// Adds one sample to a metric. The first metric is the headline. Rates count as better higher, all else lower.
    pub fn sample(&mut self, name: &str, unit: &'static str, value: f64) {
        match self.metrics.iter_mut().find(|metric| metric.name == name) {
            Some(metric) => metric.samples.push(value),
            None => self.metrics.push(Metric { name: name.into(), unit, samples: vec![value] }),
        }
    }

    fn to_json(&self) -> Value {
        let metrics = self.metrics.iter().map(|Metric { name, unit, samples }| {
            let better = if unit.ends_with("/s") { "higher" } else { "lower" };
            json!({ "name": name, "unit": unit, "better": better, "samples": samples })
        });
        json!({
            "section": self.workload.section,
            "workload": self.workload.title,
            "params": self.workload.params,
            "contender": self.contender,
            "status": self.status,
            "note": self.note,
            "metrics": Vec::from_iter(metrics),
        })
    }
}

impl Findings {
    /// Adds a sentence for the reader, unless it is there already.
    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn to_json(&self) -> Value {
        json!({ "rows": Vec::from_iter(self.rows.iter().map(Row::to_json)), "charts": self.charts, "notes": self.notes })
    }
}
