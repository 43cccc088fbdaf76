"""How close an image is to its ground truth."""

from fewview.evaluation.metrics import compare, compare_sections, global_ssim, mcc, ssim_map

__all__ = ["compare", "compare_sections", "global_ssim", "mcc", "ssim_map"]
