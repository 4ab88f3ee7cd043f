from GammaPlanLib.case.case_structures import CaseStructures as Stock

__all__ = ["Stock"]
